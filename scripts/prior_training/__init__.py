"""The parts of `train_prior.py`."""
