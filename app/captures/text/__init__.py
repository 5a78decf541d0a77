"""One table reader for every text layout."""
