"""The default method where the RIRs hold: their exact convolution, inverted."""
