"""Growing an index set where the model needs it."""
