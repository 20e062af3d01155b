// The shapes that the modules share. Those of the API are described in full at /openapi.json.

type Child = Node | string | false | null | undefined | Child[];
type Attributes = Record<string, string | number | boolean | undefined | ((event: Event) => unknown)>;

/** What a page is given. The signal ends when the user leaves it. */
interface Visit {
  signal: AbortSignal;
  params: string[];
  query: URLSearchParams;
}

/** A part of a page that keeps itself up to date. */
interface Region {
  element: HTMLElement;
  refresh(): void;
}

type Capability = "ViewBase" | "ViewEndpointSecret" | "ManageEndpointSecret" | "ManageEndpoint" | "CreateAttempts";
type Outcome = "delivered" | "waiting" | "retrying" | "failed";
type State = "ready" | "healthy" | "failing" | "paused" | "disabled" | "held" | "suspended" | "unavailable";
type Outcomes = Record<Outcome, number>;
type Period = Outcomes & { start: string };

interface Span {
  since: string;
  until: string;
}

interface Undelivered extends Outcomes {
  tooMany: boolean;
  countedAt: string;
  oldest?: string;
}

interface Page<T> {
  data: T[];
  iterator: string | null;
  prevIterator: string | null;
  done: boolean;
}

interface Session {
  appId: string;
  name: string;
  maxEndpoints: number;
  capabilities: Capability[];
}

interface Problem {
  summary: string;
  advice: string;
}

interface EndpointFields {
  url: string;
  description: string;
  eventTypes: string[] | null;
  channels: string[] | null;
}

interface HeaderChanges {
  headers: Record<string, string>;
  deleteHeaders: string[];
}

interface Endpoint extends EndpointFields {
  id: string;
  revision: number;
  earlierKeysUntil?: string;
  throttleRate: number | null;
  createdAt: string;
  state: State;
  problem?: Problem;
  editable: boolean;
  resendable: boolean;
  outcomes: Outcomes;
  full: boolean;
  skipped: number;
  lastSuccess?: string;
  failingSince?: string;
  heldUntil?: string;
}

interface EndpointHeaders {
  headers: Record<string, string>;
  sensitive: string[];
}

interface Delivery {
  msgId: string;
  eventId: string | null;
  eventType: string;
  endpointId: string;
  timestamp: string;
  outcome: Outcome;
  attemptCount: number;
  statusCode: number;
  nextAttempt?: string;
  resending: boolean;
}

interface Payload {
  payload: string;
  erased: boolean;
}

interface Message {
  id: string;
  eventId: string | null;
  eventType: string;
  channels: string[] | null;
  tags: string[] | null;
  timestamp: string;
  outcomes: Outcomes;
}

interface DeliveryDetails extends Delivery, Payload {
  problem?: Problem;
  resendable: boolean;
  attempts: Attempt[];
}

interface Attempt {
  number: number;
  timestamp: string;
  outcome: Outcome;
  byHand: boolean;
  statusCode: number;
  durationMs: number;
  response: string;
  problem?: Problem;
}

interface EventType {
  name: string;
  description: string;
  deprecated: boolean;
  groupName: string | null;
  hasExample: boolean;
}

interface CatalogEntry {
  schema: string;
  examples: string[];
}

interface Task {
  id: string;
  status: "running" | "finished" | "failed";
  data: { messagesSent: number; messagesChecked?: number; messagesToCheck?: number; error?: string };
}
