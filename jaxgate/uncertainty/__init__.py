"""What the data determine: intervals, and the sentences that explain them."""
