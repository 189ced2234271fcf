"""From a history of prices to the moves and the covariance that it shows."""
