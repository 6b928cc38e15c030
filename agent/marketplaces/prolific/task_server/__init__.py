"""Shows participants their work and takes their answers, for a marketplace that hosts no pages."""
