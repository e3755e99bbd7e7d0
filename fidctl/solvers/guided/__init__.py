"""The guided solver: cheap looks and local models choose the points to pay for."""
