"""What users write in cvxpy: inspected, labelled and copied before it is compiled."""
