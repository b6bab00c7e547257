"""What every layer needs: errors, the expression grammar, progress, files and workers."""
