"""The functions that mirror the commands. Each checks its inputs, then builds and runs a graph."""
