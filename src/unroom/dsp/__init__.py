"""Signal processing: transforms, convolution and resampling."""
