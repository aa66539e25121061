"""The table of estimators, with the classical ones and those of Benichoux et al."""
