/**
 * On a machine that stalls, Temporal times out an attempt that never reached the handler. What then happened is a lost
 * worker, and not the case that was meant, so that case is played again, once. No other failure is.
 */
export async function undisturbed(title, { play, lostByAccident, playAgain }) {
  try {
    return await play();
  } catch (error) {
    if (!lostByAccident()) throw error;
    console.warn(`${title}: an attempt was lost by accident, so the case is played again`);
    return playAgain();
  }
}
