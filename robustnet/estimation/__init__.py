"""Who owes whom, estimated from each bank's interbank totals."""
