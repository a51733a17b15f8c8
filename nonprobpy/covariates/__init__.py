"""The variables of a formula in two samples: cells, model matrices and calibration."""
