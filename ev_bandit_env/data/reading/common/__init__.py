"""What every layer of a reader uses: the call's options, its notes, size limits and the words of headers."""
