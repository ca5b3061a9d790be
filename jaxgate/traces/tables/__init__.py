"""From text or a worksheet to curves: cells, then blocks under headers, then columns."""
