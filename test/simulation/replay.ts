export function replayCommand(seed: number, { bug, disaster }: { bug?: string; disaster?: string } = {}): string {
  return `npm run simulate -- --seed ${seed}${bug ? ` --bug ${bug}` : ""}${disaster ? ` --disaster ${disaster}` : ""} --trace`;
}
