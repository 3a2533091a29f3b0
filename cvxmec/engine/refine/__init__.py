"""Repair and Newton's method, which bring an answer up to the checks. Nothing here is trusted."""
