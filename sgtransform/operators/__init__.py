"""Linear operators on coefficients, and their eigenpairs."""
