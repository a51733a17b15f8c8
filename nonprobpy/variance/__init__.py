"""From fitted estimators to the covariance of their estimates."""
