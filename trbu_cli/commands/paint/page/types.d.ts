// What the page and the server exchange. marks.py and routes.py declare the server's side.

type Point = [x: number, y: number];
type Box = [top: number, left: number, bottom: number, right: number];
type Span = [first: number, last: number];
type Effect = "hole" | "erase" | "protect";
type LayerName = "original" | "result" | "mask";

type Drawn =
  { type: "stroke"; points: Point[]; size: number } | { type: "polygon"; points: Point[] };
/** Only the server reads a bitmap. */
type Shape = Drawn | { type: "bitmap" };
type Mark = { effect: Effect; shape: Shape; frames: Span };
type Action = { id: string; marks: Mark[] };

/** What the browser keeps of a file. */
type Draft = { version: 1; actions: Action[]; undone: Action[]; edited: number };

type Finder = { name: string; description: string; needsClip: boolean };
type Saved = { saved: string; files: string[]; command: string };
type Task = { name: "Find" | "Save"; share: number } & (
  | { state: "running" | "cancelled" }
  | { state: "failed"; error: string }
  | { state: "done"; name: "Find"; result: Mark[]; notes: string[] }
  | { state: "done"; name: "Save"; result: Saved; notes: string[] }
);
type Opened = {
  key: string;
  rows: number;
  columns: number;
  frames: number;
  notes: string[];
  actions: Action[];
  edited: number;
  saved: string;
  task: Task | null;
};

/** Of the result, with its view in base64 if that is small. */
type Region = { box: Box; png: string | null };
type OfFile = { file: number };
type Search = { kinds: string[]; sensitivity: number; polarity: string | null; frames: Span };

/** Each call's argument and answer. */
type Calls = {
  files: [object, { names: string[]; finders: Finder[] }];
  open: [OfFile, Opened];
  edit: [OfFile & { after: string; added: Action[]; frame: number; edited: number }, Box[]];
  fill: [OfFile & { level: number }, { regions: Region[]; left: number }];
  piece: [OfFile & { row: number; column: number; reach: number }, Shape | null];
  find: [OfFile & Search, Task];
  save: [OfFile, Task];
  task: [object, Task];
  cancel: [object, null];
};
