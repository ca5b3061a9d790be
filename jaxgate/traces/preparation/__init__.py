"""From a raw recording to what is fitted: baseline, leak, window, averages, junction."""
