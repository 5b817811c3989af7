"""Frozen results that print, show as HTML, plot, and round-trip through JSON."""
