"""The working parts of the notebook `study`. It holds the sentences, and these find their figures."""
