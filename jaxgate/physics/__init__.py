"""One channel.

The model is that of Song, Eisenberg, Xu and Huang, "A Bubble Model for the Gating of Kv Channels".

Comments name equations by their labels in that paper (`eq31`).
"""
