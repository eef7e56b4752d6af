"""The few loops that every resampling function runs on."""
