"""Estimators of a candidate's expected value (Chen 2024, chapter 2). Each is a loop of rounds."""
