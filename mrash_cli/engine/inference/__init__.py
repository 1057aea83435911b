"""The model's objective and what raises it: the start, the ascent, and the sampler after it."""
