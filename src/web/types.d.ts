// The data that the program hands to its pages.

type Attributes = Record<string, string | number>;
type Interval = [number, number];

interface Mark { tick: number; label: string }
interface Agent { number: number; name: string | null }
interface Line { ends: Interval; link: Interval; one_way: boolean }
interface Fault { cut: boolean; delay: number; loss: number }

interface Scene {
  count: number;
  shape: 'chain' | 'ring' | 'grid' | 'graph';
  agents: Agent[];
  columns: number;
  lines: Line[];
  sparse: boolean;
  controls: { column: number; agent: Agent }[];
  control_count: number;
  steered: number[];
  method: string;
  ruled: boolean;
  target: number;
  tolerance: number;
  horizon: number;
  last: number;
  events: Mark[];
}

interface Row { tick: number; opinions: number[]; rms: number; largest: number; spread: number }
interface ControlRow { tick: number; values: number[] }
interface Trace { rows: Row[]; controls: ControlRow[] }
interface Traffic { from: number; to: number; sent: number; lost: number; mean_age: number }

/** What the network's drawing shows. `dead`, `crashed` and `liars` hold positions among the drawn agents. */
interface Moment {
  opinions: number[];
  controls: number[];
  range: Interval;
  strongest: number;
  faults?: Fault[];
  dead?: number[];
  crashed?: number[];
  liars?: number[];
  selected?: number;
  /** Seconds of running, which move the messages along. */
  flow?: number;
}

interface ReportData {
  scene: Scene;
  run: Trace;
  free: Trace | null;
  factor: number | null;
  consensus_tick: number | null;
  ages: number[];
  traffic: Traffic[];
  lost: { tick: number; agent: number }[];
}

/** An axis as it is asked for. With `names`, value `i` is labelled `names[i]`. */
interface Axis { label: string; range: Interval; log?: boolean; whole?: boolean; names?: string[] }
interface Key { label: string; colour: string; dash?: string }
interface Series extends Key { points: Interval[]; thin?: boolean; dots?: boolean; apart?: boolean; unlisted?: boolean }
interface Ramp { label: string; log?: boolean; range: Interval; colour: (value: number) => string }

/** What surrounds a plot. */
interface Chart {
  x: Axis;
  y: Axis;
  marks?: Mark[];
  keys?: Key[];
  ramp?: Ramp;
  /** Where along x runs diverged. */
  crosses?: { at: number; colour: string; count: number }[];
}

/** Draws a figure of this width and height. */
type Drawing = (width: number, height: number) => SVGElement;

/** The lowest, median and highest over the seeds. The highest is null if a run never got there. */
type Spread = [number, number, number | null] | null;
interface SweepAxis { key: string; values: string[]; designed: boolean }

interface SweepPoint {
  positions: number[];
  verdicts: { runs: number; consensus: number; diverged: number };
  judged: string;
  error: Spread;
  ticks: Spread;
  messages: Spread;
  rms: Spread;
  cost: Spread;
  worst: Spread;
}

interface Measure { field: 'error' | 'ticks' | 'messages' | 'rms' | 'cost' | 'worst'; name: string; digits: number }
interface SweepData { axes: SweepAxis[]; points: SweepPoint[]; seeds: number; combinations: number }

/** What the live page is told once for each history. */
interface Start {
  scene: Scene;
  previous: { label: string; rows: { tick: number; rms: number; spread: number }[] } | null;
  abilities: { restart: boolean; kill: boolean; speed: boolean; rules: string[] };
}

interface News {
  program: number;
  edition: number;
  start: Start | null;
  rows: Row[];
  controls: ControlRow[];
  phase: 'planning' | 'gathering' | 'running' | 'recovering' | 'finished';
  paused: boolean;
  speed: number;
  now: Row;
  applied: number[];
  marks: Mark[];
  faults: Fault[];
  dead: number[];
  crashed: number[];
  liars: number[];
  processes: number;
  recoveries: number;
  last_loss: string;
  selected: {
    process: { pid: number; address: string; alive: boolean; agents: number } | null;
    neighbours: Interval[];
    variables: [string, string][];
  } | null;
  story: { verdict: string; title: string; headline: string; lines: string[][] } | null;
  has_report: boolean;
}
