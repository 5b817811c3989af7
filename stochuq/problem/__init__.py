"""What the user states: the model, its random inputs and a candidate decision."""
