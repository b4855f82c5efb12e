// What the page and the server exchange. marks.py and routes.py declare the server's side.

type Point = [x: number, y: number];
type Box = [top: number, left: number, bottom: number, right: number];
type Span = [first: number, last: number];
type Effect = "hole" | "erase" | "protect" | "unblend";
type LayerName = "original" | "result" | "mask";

type Drawn =
  { type: "stroke"; points: Point[]; size: number } | { type: "polygon"; points: Point[] };
/** Only the server reads a bitmap. */
type Shape = Drawn | { type: "bitmap" };
type Mark = { effect: Effect; shape: Shape; frames: Span };
/** Those that the server makes have more fields, which only it reads. */
type Action = { id: string; marks: Mark[]; hides?: string[]; shows?: string[]; frame?: number };

/** What the browser keeps of a file. */
type Draft = { version: 1 | 2; actions: Action[]; undone: Action[]; edited: number };

type Finder = { name: string; description: string; needsClip: boolean };
type Saved = { files: string[]; command: string };
type Task = { name: "Find" | "Follow" | "Play" | "Save"; share: number } & (
  | { state: "running" | "cancelled" }
  | { state: "failed"; error: string }
  | { state: "done"; name: "Find" | "Follow"; result: Action; notes: string[] }
  | { state: "done"; name: "Play"; result: string; notes: string[] }
  | { state: "done"; name: "Save"; result: Saved; notes: string[] }
);
type Finding = { id: string; kind: string; text: string; box: Box; frame: number };
/** What follows from the actions up to `id`, and from the disk. */
type State = {
  id: string;
  files: ("" | "saved" | "not saved")[];
  spans: Span[];
  findings: [Finding, isAccepted: boolean][];
  query: Query | null;
  wouldReplace: string | null;
};
type Opened = {
  key: string;
  rows: number;
  columns: number;
  frames: number;
  notes: string[];
  actions: Action[];
  edited: number;
  isClip: boolean;
  task: Task | null;
};

/** Of the result, with its view in base64 if that is small. */
type Region = { box: Box; png: string | null };
type OfFile = { file: number };
type Query = { kinds: string[]; sensitivity: number; polarity: string | null; frames: Span };

/** Each call's argument and answer. */
type Calls = {
  files: [object, { names: string[]; finders: Finder[] }];
  open: [OfFile, Opened];
  edit: [OfFile & { after: string; added: Action[]; frame: number; edited: number }, Box[]];
  fill: [OfFile & { level: number }, { regions: Region[]; left: number }];
  piece: [OfFile & { row: number; column: number; reach: number }, Shape | null];
  state: [OfFile, State];
  find: [OfFile & { query: Query }, Task];
  follow: [OfFile & { frames: Span }, Task];
  play: [OfFile, Task];
  save: [OfFile & { replaces: boolean }, Task];
  task: [object, Task];
  cancel: [object, null];
};
