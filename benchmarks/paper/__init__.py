"""The paper's experiments, one function for each section of docs/paper.md."""
