"""The L-shaped method for a first stage with integers: branch and bound on the cuts of the second stages' LPs.

Start with ``search``, which is the method. ``strategy`` says where it applies, and ``effort`` when it gives up.
"""
