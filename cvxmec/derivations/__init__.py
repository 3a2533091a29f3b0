"""Checking a closed form that a user has derived."""
