"""Reading what users bring: tables, candidates, model files and stored results."""
