name: napari-resample
display_name: Resample
categories: [Image Processing, Registration, Transformations, IO]
