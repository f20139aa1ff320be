"""From a scenario to the event kernels and back: policies, arrays, replications and their lengths."""
