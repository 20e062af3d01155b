// Prints the JSON Schemas that zod writes, and how it judges some texts.
import { z } from "zod";

const types = {
  email: z.email(), rfc5322: z.email({ pattern: z.regexes.rfc5322Email }), html5: z.email({ pattern: z.regexes.html5Email }), unicodeEmail: z.email({ pattern: z.regexes.unicodeEmail }),
  hostname: z.hostname(), duration: z.iso.duration(), datetime: z.iso.datetime({ offset: true }), date: z.iso.date(), uuid: z.uuid(), emoji: z.emoji(),
  ipv4: z.ipv4(), cidr: z.cidrv4(), e164: z.e164(), ulid: z.ulid(), prefix: z.string().startsWith("a-b"), own: z.string().regex(/^(?!\.)[\w-.]+$/),
};
const texts = [
  "", "ada@example.com", ".ada@example.com", "a..b@example.com", "ada@example.com\n", "é@example.com", "a\u00a0b@example.com", "o'neil+x@a.example", "ada@localhost",
  "example.com", "example.com.", "-a.example", "a_b.example", `${"a".repeat(64)}.example`, "P1Y2M3DT4H5M6S", "P1W", "P1W2D", "P", "PT", "PT0.5S", "P1Y3D", "-P1D",
  "2026-02-28T10:30:00Z", "2026-02-29T10:30:00Z", "2026-02-28T10:30:00+01:00", "2026-02-28t10:30:00z", "2024-02-29", "٢٠٢٤-02-29", "123e4567-e89b-12d3-a456-426614174000",
  "😀", "a😀", "192.0.2.1", "192.0.2.256", "192.0.2.0/24", "+4930123456", "01ARZ3NDEKTSV4RRFFQ69G5FAV", "a-b.c", ".a",
];
const cases = Object.entries(types).flatMap(([name, type]) => /** @type {const} */ (["draft-2020-12", "draft-7"]).map((target) => ({
  name: `${name} in ${target}`, schema: z.toJSONSchema(type, { target }), verdicts: Object.fromEntries(texts.map((text) => [text, type.safeParse(text).success])),
})));
console.log(JSON.stringify(cases));
