name: napari-resample
display_name: Resample
categories: [Image Processing, Registration, Transformations, IO]

contributions:
  commands:
    - id: napari-resample.register
      title: Register to a layer
      python_name: napari_resample.plugin.widgets._register:RegisterWidget
    - id: napari-resample.align
      title: Align stack
      python_name: napari_resample.plugin.widgets._align:AlignWidget
    - id: napari-resample.warp
      title: Warp
      python_name: napari_resample.plugin.widgets._warp:WarpWidget
    - id: napari-resample.convert_lattice
      title: Convert lattice
      python_name: napari_resample.plugin.widgets._lattice:LatticeWidget
    - id: napari-resample.video
      title: Video
      python_name: napari_resample.plugin.widgets._video:VideoWidget
    - id: napari-resample.scan_phase
      title: Scan phase
      python_name: napari_resample.plugin.widgets._scan_phase:ScanPhaseWidget
    - id: napari-resample.fill_missing
      title: Fill missing
      python_name: napari_resample.plugin.widgets._values:FillMissingWidget
    - id: napari-resample.calculus
      title: Derivative or integral
      python_name: napari_resample.plugin.widgets._values:CalculusWidget
    - id: napari-resample.filter_local
      title: Local filter
      python_name: napari_resample.plugin.widgets._values:FilterLocalWidget
    - id: napari-resample.stereo
      title: Stereo pair
      python_name: napari_resample.plugin.widgets._stereo:StereoWidget
    - id: napari-resample.shift
      title: Shift
      python_name: napari_resample.plugin.widgets._move:ShiftWidget
    - id: napari-resample.rotate
      title: Rotate
      python_name: napari_resample.plugin.widgets._move:RotateWidget
    - id: napari-resample.resize
      title: Resize
      python_name: napari_resample.plugin.widgets._resize:ResizeWidget
    - id: napari-resample.deskew
      title: Deskew
      python_name: napari_resample.plugin.widgets._deskew:DeskewWidget
    - id: napari-resample.make_isotropic
      title: Make isotropic
      python_name: napari_resample.plugin._commands:make_isotropic
      enablement: num_selected_image_layers + num_selected_labels_layers > 0
    - id: napari-resample.bake_transform
      title: Bake transform
      python_name: napari_resample.plugin._commands:bake_transform
      enablement: num_selected_layers > num_selected_surface_layers
    - id: napari-resample.match_grid
      title: Match grid
      python_name: napari_resample.plugin._commands:match_grid
      enablement: num_selected_image_layers + num_selected_labels_layers > 1
    - id: napari-resample.undo
      title: Undo
      python_name: napari_resample.plugin._commands:undo
      enablement: num_selected_layers > 0
    - id: napari-resample.redo
      title: Redo
      python_name: napari_resample.plugin._commands:redo
      enablement: num_selected_layers > 0
    - id: napari-resample.read
      title: Open with calibration
      python_name: napari_resample.plugin._reader:get_reader
    - id: napari-resample.write
      title: Save as OME-TIFF
      python_name: napari_resample.plugin._writer:write_layers
    - id: napari-resample.write_zarr
      title: Save as OME-Zarr
      python_name: napari_resample.plugin._writer:write_zarr
    - id: napari-resample.write_mrc
      title: Save as MRC
      python_name: napari_resample.plugin._writer:write_mrc
    - id: napari-resample.write_y4m
      title: Save as Y4M
      python_name: napari_resample.plugin._writer:write_y4m
    - id: napari-resample.drifting_stack
      title: Make the drifting stack
      python_name: napari_resample.plugin._sample_data:drifting_stack
    - id: napari-resample.zone_plate
      title: Make the zone plate
      python_name: napari_resample.plugin._sample_data:zone_plate
    - id: napari-resample.hexagonal_image
      title: Make the hexagonal image
      python_name: napari_resample.plugin._sample_data:hexagonal_image
    - id: napari-resample.interlaced_clip
      title: Make the interlaced clip
      python_name: napari_resample.plugin._sample_data:interlaced_clip
    - id: napari-resample.anisotropic_volume
      title: Make the anisotropic volume
      python_name: napari_resample.plugin._sample_data:anisotropic_volume
    - id: napari-resample.light_sheet_stack
      title: Make the light-sheet stack
      python_name: napari_resample.plugin._sample_data:light_sheet_stack
    - id: napari-resample.bidirectional_scan
      title: Make the bidirectional scan
      python_name: napari_resample.plugin._sample_data:bidirectional_scan
    - id: napari-resample.open
      title: Open image…
      python_name: napari_resample.plugin._files:open_image
    - id: napari-resample.save
      title: Save image…
      python_name: napari_resample.plugin._files:save_image
      enablement: num_layers > 0
    - id: napari-resample.history
      title: History
      python_name: napari_resample.plugin.widgets._history:HistoryWidget
    - id: napari-resample.kernel_explorer
      title: Kernel explorer
      python_name: napari_resample.plugin.widgets._kernel_explorer:KernelExplorer

  widgets:
    - command: napari-resample.align
      display_name: Align stack
    - command: napari-resample.register
      display_name: Register to a layer
    - command: napari-resample.shift
      display_name: Shift
    - command: napari-resample.rotate
      display_name: Rotate
    - command: napari-resample.resize
      display_name: Resize
    - command: napari-resample.deskew
      display_name: Deskew
    - command: napari-resample.kernel_explorer
      display_name: Kernel explorer
    - command: napari-resample.warp
      display_name: Warp
    - command: napari-resample.convert_lattice
      display_name: Convert lattice
    - command: napari-resample.video
      display_name: Video
    - command: napari-resample.scan_phase
      display_name: Scan phase
    - command: napari-resample.fill_missing
      display_name: Fill missing
    - command: napari-resample.calculus
      display_name: Derivative or integral
    - command: napari-resample.filter_local
      display_name: Local filter
    - command: napari-resample.stereo
      display_name: Stereo pair
    - command: napari-resample.history
      display_name: History

  submenus:
    - id: napari-resample/transform
      label: Resample

  menus:
    napari/file/io_utilities:
      - command: napari-resample.open
      - command: napari-resample.save
    napari/layers/register:
      - command: napari-resample.align
        group: resample@1
      - command: napari-resample.register
        group: resample@2
      - command: napari-resample.undo
        group: resample@3
    napari/layers/transform:
      - submenu: napari-resample/transform
    napari-resample/transform:
      - command: napari-resample.shift
        group: 1_geometry@1
      - command: napari-resample.rotate
        group: 1_geometry@2
      - command: napari-resample.resize
        group: 1_geometry@3
      - command: napari-resample.deskew
        group: 1_geometry@5
      - command: napari-resample.make_isotropic
        group: 5_at_once@1
      - command: napari-resample.bake_transform
        group: 5_at_once@2
      - command: napari-resample.match_grid
        group: 5_at_once@3
      - command: napari-resample.kernel_explorer
        group: 8_explore@1
      - command: napari-resample.warp
        group: 3_special@1
      - command: napari-resample.convert_lattice
        group: 3_special@2
      - command: napari-resample.video
        group: 3_special@3
      - command: napari-resample.scan_phase
        group: 3_special@4
      - command: napari-resample.fill_missing
        group: 3_values@1
      - command: napari-resample.calculus
        group: 3_values@2
      - command: napari-resample.filter_local
        group: 3_values@3
      - command: napari-resample.stereo
        group: 3_values@4
      - command: napari-resample.undo
        group: 9_history@1
      - command: napari-resample.redo
        group: 9_history@2
      - command: napari-resample.history
        group: 9_history@3
      - command: napari-resample.save
        group: 9_history@4

  # napari asks which reader to use for every pattern that two of them list, so pictures,
  # slides and the makers' own formats are left to the readers that users have, and to
  # "Open image…". It matches folders, and so OME-Zarr, all or not at all.
  readers:
    - command: napari-resample.read
      filename_patterns: [
        "*.tif", "*.tiff", "*.btf", "*.ome.tf2", "*.ome.tf8", "*.lsm", "*.companion.ome",
        "*.ome.zarr",
        "*.mrc", "*.map", "*.rec", "*.st", "*.ali", "*.preali", "*.mrcs",
        "*.mrc.gz", "*.map.gz", "*.rec.gz", "*.st.gz", "*.ali.gz", "*.preali.gz",
        "*.mrcs.gz",
        "*.y4m", "*.mp4", "*.m4v", "*.mov", "*.avi", "*.mkv", "*.webm", "*.mpg", "*.mpeg",
        "*.ts", "*.mts", "*.m2ts", "*.vob", "*.dv", "*.mxf", "*.wmv",
      ]
      accepts_directories: true

  # Only endings that napari does not write itself. Loose layer counts rank these
  # behind its own writers for a name with no ending.
  writers:
    - command: napari-resample.write
      display_name: OME-TIFF
      layer_types: ["image*", "labels*", "points*", "shapes*", "tracks*", "vectors*"]
      filename_extensions: [.ome.tif, .ome.tiff]
    - command: napari-resample.write_zarr
      display_name: OME-Zarr
      layer_types: ["image*", "labels*", "points*", "shapes*", "tracks*", "vectors*"]
      filename_extensions: [.ome.zarr]
    - command: napari-resample.write_mrc
      display_name: MRC
      layer_types: ["image*", "labels*", "points*", "shapes*", "tracks*", "vectors*"]
      filename_extensions: [.mrc, .mrcs, .map, .rec, .st]
    - command: napari-resample.write_y4m
      display_name: Y4M
      layer_types: ["image*", "labels*", "points*", "shapes*", "tracks*", "vectors*"]
      filename_extensions: [.y4m]

  sample_data:
    - command: napari-resample.drifting_stack
      key: drifting_stack
      display_name: Simulated drifting stack
    - command: napari-resample.zone_plate
      key: zone_plate
      display_name: Simulated zone plate
    - command: napari-resample.hexagonal_image
      key: hexagonal_image
      display_name: Simulated hexagonal image
    - command: napari-resample.interlaced_clip
      key: interlaced_clip
      display_name: Simulated interlaced clip
    - command: napari-resample.anisotropic_volume
      key: anisotropic_volume
      display_name: Simulated anisotropic volume
    - command: napari-resample.light_sheet_stack
      key: light_sheet_stack
      display_name: Simulated light-sheet stack
    - command: napari-resample.bidirectional_scan
      key: bidirectional_scan
      display_name: Simulated bidirectional scan
