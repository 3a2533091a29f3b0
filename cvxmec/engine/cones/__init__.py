"""A conic problem as data: its form, its cones and sparse algebra."""
