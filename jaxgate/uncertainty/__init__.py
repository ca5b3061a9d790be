"""What the data determine: intervals of the parameters, and of what follows from them."""
