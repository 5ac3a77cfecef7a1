"""What a model says: formulas, distributions, nodes, and the reader that checks them."""
