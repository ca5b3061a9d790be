"""What users call: fits, comparisons, designs, studies, and their results."""
