"""Each result as tables and sentences, for the terminal and the page. No view runs an analysis."""
