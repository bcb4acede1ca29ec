"""One plain function for each workflow, and the steps that span several packages."""
