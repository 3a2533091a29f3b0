"""Scenarios, users and channel gains, read from files however they were saved."""
