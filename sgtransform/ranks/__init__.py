"""Data that stays in the memory of MPI ranks: who owns what, and turning rows into columns."""
