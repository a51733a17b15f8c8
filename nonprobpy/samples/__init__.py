"""The two samples as plain arrays, ready for any model."""
