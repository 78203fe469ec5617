"""The array, its beams and its channels, as numbers. Nothing here touches a device."""
