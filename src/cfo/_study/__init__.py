"""A search in progress, the table of its runs, and the answer that they give."""
