"""One input each: a basis, nested nodes, and the triangular factors that they give."""
