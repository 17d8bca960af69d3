"""What coefficients are for: predictions, statistics, plots and refinement."""
