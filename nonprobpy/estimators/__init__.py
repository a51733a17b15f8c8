"""Estimators: fitted models put together into an estimate and its influence."""
