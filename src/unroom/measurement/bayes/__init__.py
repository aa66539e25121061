"""The default estimator: a Gaussian posterior under learned envelopes and noise."""
