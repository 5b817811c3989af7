"""The bundled problems. Each is a short model file that can be copied as a starting point."""

NAMES = ("newsvendor", "cvar", "farmer", "knapsack", "schultz", "siting", "inventory", "portfolio", "hydrothermal")
