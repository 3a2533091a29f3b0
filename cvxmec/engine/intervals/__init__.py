"""Ranges of an expression and of its gradient over boxes, rounded outwards."""
